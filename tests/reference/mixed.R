# Invented trials with random terms, and R's answers: Rscript mixed.R writes mixed.json.
suppressMessages({library(lmerTest); library(emmeans); library(nlme); library(clubSandwich); library(jsonlite)})
set.seed(2026)
options(contrasts = c("contr.sum", "contr.poly"))
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12), check.conv.singular = "ignore")

plots <- function(...) {
  sizes <- list(...)
  expand.grid(Map(function(name, n) paste0(name, seq_len(n)), names(sizes), sizes), stringsAsFactors = TRUE)
}
effect <- function(sd, ...) {
  cell <- interaction(..., drop = TRUE)
  rnorm(nlevels(cell), sd = sd)[cell]
}
finish <- function(d, y, lost = 0) {
  d$y <- round(20 + y, 3)
  droplevels(d[sort(sample(nrow(d), nrow(d) - lost)), ])
}
python <- function(text, d) {
  fixed <- sub(" \\+ \\(1.*", "", text)
  random <- substring(text, nchar(fixed) + 1)
  for (name in names(Filter(is.factor, d))) fixed <- gsub(paste0("\\b", name, "\\b"), paste0("C(", name, ")"), fixed)
  paste0(fixed, random)
}

# CR2 on the data whitened by the fitted V, for each level against the first.
specific <- function(X, y, V, L, cluster) {
  W <- solve(t(chol(V)))
  white <- lm(I(W %*% y) ~ 0 + I(W %*% X))
  test <- linear_contrast(white, vcov = "CR2", cluster = cluster, contrasts = L, test = "Satterthwaite")
  list(std_err = test$SE, df = test$df)
}

mixed <- function(name, text, d, factor, at = NULL, block = NULL) {
  fit <- lmer(as.formula(text), d, control = tight)
  parts <- as.data.frame(VarCorr(fit))
  terms <- anova(fit, type = 3, ddf = "Kenward-Roger")
  means <- suppressMessages(emmeans(fit, factor, at = if (is.null(at)) list() else at, lmer.df = "kenward-roger"))
  versus <- contrast(means, "trt.vs.ctrl", adjust = "none")
  case <- list(
    name = name, formula = python(text, d), data = d, factor = factor, at = at,
    variances = as.list(setNames(parts$vcov, parts$grp)),
    terms = data.frame(term = rownames(terms), sum_sq = terms[["Sum Sq"]], F = terms[["F value"]], df = terms$DenDF),
    means = setNames(as.data.frame(means)[, 1:4], c("level", "mean", "std_err", "df")),
    versus = as.data.frame(versus)[, c("estimate", "SE", "df")],
    tukey = summary(pairs(means))$p.value,
    fitted = unname(fitted(fit)),
    effects = lapply(ranef(fit), function(r) sort(r[, 1]))
  )
  if (!is.null(block)) {
    A <- as.matrix(getME(fit, "A"))
    V <- crossprod(A) + diag(nrow(d))
    case$block <- block
    case$specific <- specific(getME(fit, "X"), d$y, V, versus@linfct, d[[block]])
  }
  case
}

unequal <- function(name, fixed, d, by, random = NULL) {
  weights <- varIdent(form = as.formula(paste("~ 1 |", by)))
  fit <- if (is.null(random)) {
    gls(as.formula(fixed), d, weights = weights, control = glsControl(tolerance = 1e-12, msTol = 1e-14))
  } else {
    lme(as.formula(fixed), d, as.formula(paste("~ 1 |", random)), weights = weights,
        control = lmeControl(tolerance = 1e-12, msTol = 1e-14, msMaxIter = 500))
  }
  ratios <- coef(fit$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)
  variances <- setNames((fit$sigma * ratios)^2, paste0("Residual[", names(ratios), "]"))
  if (!is.null(random)) variances[random] <- getVarCov(fit)[1, 1]
  text <- if (is.null(random)) fixed else sprintf("%s + (1 | %s)", fixed, random)
  list(name = name, formula = python(text, d), data = d, variance_by = by,
       variances = as.list(variances), fitted = as.numeric(fitted(fit)))
}

lattice <- do.call(rbind, lapply(1:3, function(r) data.frame(
  rep = paste0("r", r), block = paste0("r", r, "b", rep(1:4, each = 3)), gen = sprintf("g%02d", sample(12)))))
lattice[] <- lapply(lattice, factor)
lattice <- finish(lattice, with(lattice, effect(2, gen) + effect(1.5, block) + rnorm(36)))

split <- plots(n = 3, water = 3, block = 5)
split$x <- round(rnorm(45) + effect(1, split$block, split$water), 2)
split <- finish(split, with(split, effect(1, n, water) + effect(2, block) + effect(2, block, water) + x + rnorm(45)), 3)
split <- subset(split, !(block == "block2" & water == "water1"))

strip <- plots(a = 3, b = 4, rep = 4)
strip <- finish(strip, with(strip, effect(1, a, b) + effect(2, rep) + effect(1.5, rep, a) + effect(1.5, rep, b) + rnorm(48)), 4)

series <- plots(rep = 2, gen = 5, loc = 3, year = 3)
series <- finish(series, with(series, effect(1, gen) + effect(3, year, loc) + effect(1, gen, loc) + effect(1, gen, year, loc) + rnorm(90)), 6)
series <- subset(series, !(gen == "gen2" & loc == "loc1"))

samples <- plots(leaf = 3, trt = 4, block = 4)
samples <- finish(samples, with(samples, effect(2, trt) + effect(1, block) + effect(1, block, trt) + rnorm(48)), 7)

noisy <- plots(trt = 6, block = 7)
noisy$kind <- factor(ifelse(noisy$trt %in% c("trt5", "trt6"), "loud", "quiet"))
noisy <- finish(noisy, with(noisy, effect(2, trt) + effect(2, block) + rnorm(42, sd = ifelse(kind == "loud", 4, 1))), 3)

write_json(list(
  mixed = list(
    mixed("lattice", "y ~ gen + rep + (1 | block)", lattice, "gen", block = "block"),
    mixed("lattice by replicate", "y ~ gen + (1 | rep) + (1 | block)", lattice, "gen", block = "rep"),
    mixed("lost whole plot", "y ~ water * n + block + (1 | block:water)", split, "water", block = "block"),
    mixed("slice and covariate", "y ~ water * n + x + (1 | block) + (1 | block:water)", split, "water", list(n = "n2"), "block"),
    mixed("strip plot", "y ~ a * b + (1 | rep) + (1 | rep:a) + (1 | rep:b)", strip, "b", block = "rep"),
    mixed("years and locations", "y ~ gen + (1 | year:loc) + (1 | gen:loc) + (1 | gen:year) + (1 | gen:year:loc)", series, "gen"),
    mixed("subsamples", "y ~ trt + block + (1 | block:trt)", samples, "trt", block = "block")
  ),
  unequal = list(
    unequal("groups of treatments", "y ~ trt + block", noisy, "kind"),
    unequal("with random blocks", "y ~ trt", noisy, "kind", "block"),
    unequal("one variance a site", "y ~ gen + loc", series, "loc", "year")
  )
), "mixed.json", digits = 10, auto_unbox = TRUE, dataframe = "columns", null = "null")
