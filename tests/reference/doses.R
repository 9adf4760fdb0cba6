# Dose responses by lm, emmeans and lmerTest. Run here: Rscript doses.R
suppressMessages({library(emmeans); library(jsonlite); library(lmerTest)})
set.seed(7)
doses <- c(0, 20, 60, 120, 200)
yield <- function(n) 30 + 0.25 * n - 0.001 * n^2

# Blocks with two lost plots. The factor, entered last, takes the lack of fit.
blocks <- expand.grid(n = doses, block = 1:4)
blocks$y <- round(yield(blocks$n) + rnorm(4, sd = 2)[blocks$block] + rnorm(20, sd = 1.5), 2)
blocks <- blocks[-c(3, 11), ]
table <- anova(lm(y ~ factor(block) + n + I(n^2) + factor(n), blocks))[2:4, ]
curve <- lm(y ~ factor(block) + n + I(n^2), blocks)
full <- lm(y ~ factor(block) + factor(n), blocks)
points <- summary(emmeans(curve, "n", at = list(n = c(0, 100, 200)), vcov. = vcov(curve) *
  sigma(full)^2 / sigma(curve)^2, df = df.residual(full)))

# A split plot, with equally spaced doses on the whole plots, at one variety.
split <- expand.grid(gen = c("a", "b", "c"), n = c(0, 60, 120, 180), block = 1:4)
whole <- as.integer(interaction(split$n, split$block))
split$y <- round(yield(split$n) + rnorm(4, sd = 4)[split$block] + rnorm(16, sd = 2)[whole] +
  rnorm(48), 2)
trends <- function(data) {
  data$dose <- factor(data$n)
  fit <- lmer(y ~ dose * gen + factor(block) + (1 | block:dose), data)
  grid <- emmeans(fit, "dose", at = list(gen = "b"), lmer.df = "kenward-roger")
  found <- summary(contrast(grid, "poly"))
  list(F = found$t.ratio^2, df_denom = found$df, p = found$p.value)
}

write_json(list(
  blocks = list(data = blocks, df = table$Df, sum_sq = table$`Sum Sq`, F = table$`F value`,
                p = table$`Pr(>F)`, mean = points$emmean, ci_lower = points$lower.CL),
  split = c(list(data = split), suppressMessages(trends(split)))
), "doses.json", digits = 12, dataframe = "columns")
