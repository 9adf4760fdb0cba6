# Invents factorial trials and records emmeans' answers in factorials.json, which the tests read.
# Needs emmeans, lme4, pbkrtest and jsonlite.
#
#     cd tests/reference && Rscript factorials.R
suppressMessages({library(emmeans); library(lme4); library(jsonlite)})
emm_options(msg.interaction = FALSE, msg.nesting = FALSE, lmer.df = "kenward-roger")
set.seed(13)

named <- function(prefix, n) paste0(prefix, seq_len(n))
effects_of <- function(sd, ...) { unit <- interaction(...); rnorm(nlevels(unit), sd = sd)[unit] }

# Back-transformed means: percentages in blocks, with two plots lost.
shares <- expand.grid(trt = named("t", 5), block = named("b", 4))
shares$y <- with(shares, round(100 * plogis(
  effects_of(1, trt) + effects_of(0.2, block) + rnorm(20, sd = 0.25)), 1))
shares <- shares[-c(3, 9), ]

# `tran` is given where emmeans cannot read it from the formula; `times` restores percentages.
undone <- function(code, formula, tran = NULL, times = 1) {
  grid <- ref_grid(do.call(lm, list(formula, shares)))
  if (!is.null(tran)) grid <- update(grid, tran = tran)
  means <- summary(emmeans(grid, "trt", type = "response"))
  ends <- times * cbind(means$lower.CL, means$upper.CL)
  list(code = code, level = means$trt, mean = times * means[[2]],
       ci_lower = pmin(ends[, 1], ends[, 2]), ci_upper = pmax(ends[, 1], ends[, 2]))
}
on_scale <- function(code, z, tran, times = 1) {
  shares$z <<- z
  undone(code, z ~ trt + block, tran, times)
}
y <- shares$y
responses <- list(
  undone("np.log(y)", log(y) ~ trt + block),
  undone("np.log10(y)", log10(y) ~ trt + block),
  undone("np.log2(y)", log2(y) ~ trt + block),
  undone("np.sqrt(y)", sqrt(y) ~ trt + block),
  on_scale("np.log1p(y)", log(y + 1), make.tran("genlog", 1)),
  on_scale("np.log(y + 0.5)", log(y + 0.5), make.tran("genlog", 0.5)),
  on_scale("I(1 / y)", 1 / y, "inverse"),
  on_scale("np.arcsin(np.sqrt(y / 100))", asin(sqrt(y / 100)), make.tran("asin.sqrt", 100)),
  on_scale("np.log(y / (100 - y))", qlogis(y / 100), "logit", 100)
)

# Slices.
two <- expand.grid(a = named("a", 3), b = named("b", 4), block = named("r", 4))
two$y <- with(two, round(
  30 + effects_of(2, a) + effects_of(2, a, b) + effects_of(1, block) + rnorm(48), 2))
split <- two
split$y <- with(split, round(y + effects_of(2, block, a), 2))
three <- expand.grid(a = named("a", 3), b = named("b", 2), c = named("c", 2), block = named("r", 3))
three$y <- with(three, round(30 + effects_of(2, a, b, c) + effects_of(1, block) + rnorm(36), 2))
trials <- list(
  shares = shares[c("trt", "block", "y")], two = two, lost = two[-c(2, 7, 19, 30), ],
  empty = subset(two, !(a == "a2" & b == "b3")), split = split, three = three[-c(5, 16), ],
  split_lost = subset(split, !(a == "a1" & block == "r2"))[-c(7, 30), ]
)

sliced <- function(trial, formula, fit, factor, by) {
  grid <- emmeans(fit, factor, by = by)
  tests <- joint_tests(emmeans(fit, c(factor, by)), by = by)
  tests <- tests[tests[["model term"]] == factor, c(by, "df1", "df2", "F.ratio", "p.value")]
  pairs <- as.data.frame(pairs(grid))
  list(trial = trial, formula = formula, factor = factor, by = I(by), tests = tests,
       means = as.data.frame(grid)[c(factor, by, "emmean", "SE", "df")],
       pairs = pairs[c("contrast", by, "p.value")])
}
fixed <- function(trial, terms, factor, by) {
  fit <- lm(as.formula(paste("y ~", terms)), trials[[trial]])
  sliced(trial, paste("y ~", terms), fit, factor, by)
}
mixed <- function(trial, factor, by) {
  formula <- "y ~ a * b + block + (1 | block:a)"
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
  fit <- lmer(formula, trials[[trial]], control = control)
  case <- sliced(trial, formula, fit, factor, by)
  # joint_tests() does not scale F as Kenward and Roger do, and takes the least df of its
  # contrasts. That is their test only in a balanced trial, so pbkrtest's own is recorded too.
  contrasts <- contrast(emmeans(fit, factor, by = by), "consec")
  case$kenward_roger <- do.call(rbind, lapply(case$tests[[by]], function(level) {
    test <- pbkrtest::KRmodcomp(fit, contrasts@linfct[contrasts@grid[[by]] == level, ])$stats
    data.frame(F.ratio = test$Fstat, df2 = test$ddf, p.value = test$p.value)
  }))
  case
}
slices <- list(
  fixed("two", "a * b + block", "a", "b"), fixed("lost", "a * b + block", "a", "b"),
  fixed("lost", "a * b + block", "b", "a"), fixed("empty", "a * b + block", "a", "b"),
  fixed("three", "a * b * c + block", "a", "b"),
  fixed("three", "a * b * c + block", "a", c("b", "c")),
  mixed("split", "a", "b"), mixed("split", "b", "a"),
  mixed("split_lost", "a", "b"), mixed("split_lost", "b", "a")
)

write_json(list(trials = trials, responses = responses, slices = slices), "factorials.json",
           dataframe = "columns", digits = 10, auto_unbox = TRUE, na = "null")
