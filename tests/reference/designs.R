# Invents a trial for each design and records R's answers in designs.json, which the tests read.
# Needs emmeans, clubSandwich, sandwich, multcomp, car and jsonlite.
#
#     cd tests/reference && Rscript designs.R
suppressMessages({
  library(emmeans); library(clubSandwich); library(sandwich); library(multcomp); library(jsonlite)
})
emm_options(msg.interaction = FALSE, msg.nesting = FALSE)
options(contrasts = c("contr.sum", "contr.poly"))
set.seed(20)

# Every factor shifts the response; the first also scales its noise.
respond <- function(d, extra = 0) {
  first <- as.integer(factor(d[[1]]))
  effects <- sapply(Filter(is.factor, d), function(f) rnorm(nlevels(f), sd = 2)[f])
  d$y <- round(30 + rowSums(effects) + extra + rnorm(nrow(d), sd = 0.6 + 0.35 * (first %% 4)), 2)
  d
}
named <- function(prefix, n) paste0(prefix, seq_len(n))
unit_effects <- function(...) { unit <- interaction(...); rnorm(nlevels(unit), sd = 2)[unit] }
plain <- function(...) list(...)

weights_for <- function(k) {
  pair <- c(1, -1, rep(0, k - 2))
  if (k == 2) return(plain(pair = pair))
  plain(pair = pair, last = c(rep(-1, k - 1), k - 1), trend = seq_len(k) - (k + 1) / 2)
}

clustered <- function(cluster) function(fit, l, ...) {
  v <- vcovCR(fit, cluster = cluster, type = "CR2")
  row <- linear_contrast(fit, v, matrix(l, 1, dimnames = list("c", NULL)), test = "Satterthwaite")
  c(row$SE, row$df)
}
by_cell <- function(cell) function(fit, l, ...) {
  x <- model.matrix(fit)[, !is.na(coef(fit))]
  share <- 1 - hatvalues(fit)
  parts <- tapply(c(x %*% solve(crossprod(x), l))^2 * resid(fit)^2 / share, cell, sum)
  variance <- c(l %*% vcovHC(fit, type = "HC2") %*% l)
  c(sqrt(variance), variance^2 / sum(parts^2 / tapply(share, cell, sum), na.rm = TRUE))
}
per_block <- function(table) function(fit, l, w) {
  test <- t.test(table %*% w)
  c(test$stderr, test$parameter)
}
cell_means <- function(d, ...) tapply(d$y, list(...), mean)

cases <- list()
trials <- list()

# `error` names the term that replaces the residual; `strata` is an aov fit to take errors from.
record <- function(name, trial, python, formula, factor, specific, block = NULL, at = list(),
                   error = NULL, strata = NULL, pooled = TRUE, terms = TRUE) {
  d <- get(trial)
  trials[[trial]] <<- d
  fit <- do.call(lm, list(formula, d))
  grid <- emmeans(fit, factor, at = at)
  grid <- grid[which(!is.na(summary(grid)$emmean))]
  means <- summary(grid)
  k <- nrow(means)
  weights <- weights_for(k)
  if (!is.null(error)) {
    row <- car::Anova(fit, type = 3)[error, ]
    grid@V <- grid@V * row[["Sum Sq"]] / row$Df / sigma(fit)^2
    grid <- update(grid, df = row$Df)
  }
  # emmeans warns about the intercept of an aov fit, which contrasts do not involve.
  tested <- if (is.null(strata)) grid else suppressWarnings(emmeans(strata, factor, at = at))
  table <- summary(contrast(tested, weights))
  own <- sapply(weights, function(w) specific(fit, c(w %*% grid@linfct)[!is.na(coef(fit))], w))
  case <- plain(
    name = name, trial = trial, formula = python, factor = I(factor), block = block, at = at,
    levels = unname(as.matrix(means[factor])), means = means$emmean, weights = weights,
    estimate = table$estimate, specific = plain(std_err = unname(own[1, ]), df = unname(own[2, ]))
  )
  if (pooled) {
    dunnett <- summary(contrast(tested, "trt.vs.ctrl1"), adjust = "mvt")
    case$pooled <- plain(
      std_err = table$SE, df = table$df, pvalue = table$p.value,
      overall_f = unname(c(with(list(g = contrast(tested, "consec")),
        predict(g) %*% solve(vcov(g), predict(g)) / (k - 1)))),
      pairs = sapply(c("tukey", "scheffe", "sidak", "holm", "bonferroni", "none"),
        function(a) summary(pairs(tested), adjust = a)$p.value, simplify = FALSE),
      dunnett = dunnett$p.value
    )
  }
  if (terms) case$term_sum_sq <- sort(head(car::Anova(fit, type = 3)[["Sum Sq"]][-1], -1))
  cases[[length(cases) + 1]] <<- case
}

crd <- respond(data.frame(trt = factor(rep(named("t", 5), c(3, 6, 4, 5, 3)))))
record("unequal replication", "crd", "y ~ C(trt)", y ~ trt, "trt", by_cell(crd$trt))

blocks <- respond(expand.grid(trt = named("t", 6), block = named("b", 5)))
two_way <- "y ~ C(trt) + C(block)"
record("complete blocks", "blocks", two_way, y ~ trt + block, "trt",
       per_block(cell_means(blocks, blocks$block, blocks$trt)))

gaps <- blocks[-c(2, 9, 24), ]
record("missing plots", "gaps", two_way, y ~ trt + block, "trt", clustered(gaps$block))

twice <- respond(expand.grid(trt = named("t", 4), block = named("b", 4), copy = 1:2))[-5, ]
record("several plots per cell", "twice", two_way, y ~ trt + block, "trt", clustered(twice$block))

bib <- respond(data.frame(trt = factor(paste0("t", outer(c(0, 1, 2, 4), 0:6, "+") %% 7 + 1)),
                          block = factor(rep(named("b", 7), each = 4))))
record("incomplete blocks", "bib", two_way, y ~ trt + block, "trt", clustered(bib$block))

lattice <- expand.grid(i = 0:2, j = 0:2, r = 1:3)
lattice <- respond(with(lattice, data.frame(
  trt = factor(paste0("t", 3 * i + j + 1)), rep = factor(paste0("r", r)),
  block = factor(paste0("b", ifelse(r == 1, i, ifelse(r == 2, j, (i + j) %% 3)))))))
lattice$unique <- factor(paste(lattice$rep, lattice$block))
record("lattice by replicate", "lattice", "y ~ C(trt) + C(rep) + C(rep):C(block)",
       y ~ trt + rep + rep:block, "trt", clustered(lattice$rep), block = "rep")
record("lattice by block", "lattice", "y ~ C(trt) + C(rep) / C(block)",
       y ~ trt + rep + rep:block, "trt", clustered(lattice$unique), block = "block")
record("lattice with unique labels", "lattice", "y ~ C(trt) + C(rep) + C(unique)",
       y ~ trt + rep + rep:block, "trt", clustered(lattice$rep), block = "rep")
lost <- droplevels(subset(lattice, unique != "r3 b2"))
record("lattice with a lost block", "lost", "y ~ C(trt) + C(rep) + C(rep):C(block)",
       y ~ trt + rep + rep:block, "trt", clustered(lost$rep), block = "rep", terms = FALSE)

latin <- expand.grid(row = factor(1:6), col = factor(1:6))
latin <- respond(cbind(trt = factor(paste0("t", (c(unclass(latin$row)) + c(unclass(latin$col))) %% 6)), latin))
square <- "y ~ C(row) + C(col) + C(trt)"
record("latin square", "latin", square, y ~ row + col + trt, "trt", clustered(latin$col), block = "col")
holed <- latin[-8, ]
record("latin square with a missing plot", "holed", square, y ~ row + col + trt, "trt",
       clustered(holed$row), block = "row")

ancova <- expand.grid(trt = named("t", 4), block = named("b", 6))
ancova$x <- round(runif(24, 5, 15), 1)
ancova <- respond(ancova, 0.8 * ancova$x)
record("covariate in blocks", "ancova", paste(two_way, "+ x"), y ~ trt + block + x, "trt",
       clustered(ancova$block))
record("transformed covariate", "ancova", "y ~ C(trt) + np.log(x) + I(x ** 2)",
       y ~ trt + log(x) + I(x^2), "trt", by_cell(ancova$trt), at = plain(x = 8))
record("separate slopes", "ancova", "y ~ C(trt) * x", y ~ trt * x, "trt", by_cell(ancova$trt),
       at = plain(x = 12), terms = FALSE)
record("nested slopes", "ancova", "y ~ C(trt) + C(trt):x", y ~ trt + trt:x, "trt",
       by_cell(ancova$trt), terms = FALSE)

factorial <- respond(expand.grid(a = named("a", 3), b = named("b", 2), block = named("r", 5)))[-c(1, 8, 14), ]
cell <- interaction(factorial$a, factorial$b)
record("unbalanced factorial", "factorial", "y ~ C(a) * C(b)", y ~ a * b, "a", by_cell(cell))
record("slice of a factorial", "factorial", "y ~ C(a) * C(b)", y ~ a * b, "a", by_cell(cell),
       at = plain(b = "b2"))
crossed <- "y ~ C(a) * C(b) + C(block)"
record("factorial in blocks", "factorial", crossed, y ~ a * b + block, "a", clustered(factorial$block))
record("cells of a factorial", "factorial", crossed, y ~ a * b + block, c("a", "b"),
       clustered(factorial$block))

control <- merge(data.frame(a = c("a1", "a1", "a2", "a2", "none"), b = c("b1", "b2", "b1", "b2", "none")),
                 data.frame(block = named("r", 4)))
control <- respond(as.data.frame(lapply(control, factor)))
record("factorial plus a control", "control", crossed, y ~ a * b + block, c("a", "b"),
       per_block(cell_means(control, control$block, interaction(control$a, control$b, drop = TRUE))),
       terms = FALSE)

split <- expand.grid(whole = named("w", 3), sub = named("s", 4), block = named("r", 5))
split <- respond(split, unit_effects(split$whole, split$block))
plots <- "y ~ C(whole) * C(sub) + C(block) + C(block):C(whole)"
fixed <- y ~ whole * sub + block + whole:block
strata <- aov(y ~ whole * sub + block + Error(block:whole), split) |> suppressWarnings()
record("whole plots", "split", plots, fixed, "whole",
       per_block(cell_means(split, split$block, split$whole)), strata = strata)
record("subplots", "split", plots, fixed, "sub", clustered(split$block), strata = strata)
record("subplots within a whole plot", "split", plots, fixed, "sub", clustered(split$block),
       at = plain(whole = "w2"), strata = strata)
slice <- subset(split, sub == "s3")
record("whole plots at a subplot level", "split", plots, fixed, "whole",
       per_block(cell_means(slice, slice$block, slice$whole)), at = plain(sub = "s3"), strata = strata)
record("cells of a split plot", "split", plots, fixed, c("whole", "sub"),
       per_block(cell_means(split, split$block, interaction(split$whole, split$sub))), pooled = FALSE)
torn <- split[-c(4, 30), ]
adjusted <- matrix(summary(emmeans(lm(fixed, torn), ~ block * whole))$emmean, 5)
record("whole plots with missing subplots", "torn", plots, fixed, "whole", per_block(adjusted),
       error = "whole:block")

pots <- expand.grid(whole = named("w", 2), sub = named("s", 3), plot = named("p", 4))
pots <- respond(pots, unit_effects(pots$whole, pots$plot))
welch <- function(...) with(list(m = cell_means(pots, pots$plot, pots$whole)),
                            with(t.test(m[, 1], m[, 2]), c(stderr, parameter)))
record("whole plots without blocks", "pots", "y ~ C(whole) * C(sub) + C(whole):C(plot)",
       y ~ whole * sub + whole:plot, "whole", welch, error = "whole:plot")

series <- expand.grid(gen = named("g", 5), rep = named("r", 3), env = named("e", 4))
series <- respond(series, unit_effects(series$gen, series$env))
sites <- "y ~ C(gen) * C(env) + C(env):C(rep)"
record("group of experiments", "series", sites, y ~ gen * env + env:rep, "gen",
       per_block(cell_means(series, series$env, series$gen)), error = "gen:env")
record("one of the experiments", "series", sites, y ~ gen * env + env:rep, "gen",
       clustered(interaction(series$env, series$rep)), at = plain(env = "e2"))
uneven <- subset(series, !(env == "e1" & rep == "r3"))
means <- cell_means(uneven, uneven$env, uneven$gen)
record("experiments of unequal size", "uneven", sites, y ~ gen * env + env:rep, "gen",
       per_block(means), block = "env", pooled = FALSE, terms = FALSE)

versions <- sapply(c("emmeans", "clubSandwich", "sandwich", "car"), function(p) format(packageVersion(p)))
lines <- function(items) paste(sapply(items, toJSON, auto_unbox = TRUE, digits = I(12), null = "null",
                                      dataframe = "columns"), collapse = ",\n")
writeLines(sprintf('{"versions": %s,\n"trials": [\n%s],\n"cases": [\n%s]}', lines(list(as.list(versions))),
  lines(Map(function(n, d) plain(name = n, data = d), names(trials), trials)), lines(cases)), "designs.json")
