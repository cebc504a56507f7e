# R's value for each expression, or null where R stops. Run from this directory.
library(splines)
data <- list(
  x = c(0.15, 2.5, -1.25, 1000, 0.285, 7, 3.5, 0.2), m = c(1.5, NA, 0, -2, 4, 4, 10, 2),
  k = c(1L, 2L, 10L, 2L, 1L, 3L, 10L, 3L), l = c(T, F, NA, T, F, T, T, F),
  s = c("b", "a", "c", "a", NA, "b", "c", "a"),
  f = c("IV", "I", "III", "I", "IV", NA, "III", "I"),
  d = c("2020-01-31", "2019-12-30", NA, "2020-03-01", "2020-02-29", "2021-07-04", "2020-01-01",
        "2020-01-01"))
env <- within(data, {
  f <- factor(f, c("IV", "II", "III", "I")); o <- factor(f, levels(f), ordered = TRUE)
  d <- as.Date(d)
})
fill <- function(templates, ...) do.call(sprintf, expand.grid(templates, ..., stringsAsFactors = FALSE) |> unname())
types <- c("x", "m", "k", "l", "s", "f")
expressions <- c(
  fill("%s(%s)", c("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor",
    "ceiling", "trunc", "sin", "cos", "tan", "round"), c("m", "k", "l", "f")),
  fill("%s(%s)", c("I", "is.na", "as.factor", "as.logical", "as.character", "factor", "ordered",
    "as.numeric", "as.integer", "!", "-"), types),
  fill("%s(%s, na.rm=TRUE)", c("mean", "median", "sd", "min", "max", "sum", "IQR", "quantile"), types),
  fill("%s(x, %s)", c("mean", "median", "sd", "min", "max", "sum", "IQR", "quantile", "round", "log",
    "pmin", "pmax", "scale"), c("TRUE", "0.2", "2")),
  fill("%s %s %s", c("m", "l"), c("+", "-", "*", "/", "^", "%%", "%/%", "&", "|"), c("k", "0.1", "NA")),
  fill("%s %s %s", c("m", "s", "o"), c("==", "!=", "<", "<=", ">", ">=", "%in%"), c("4", "'III'")),
  fill("%s %%in%% %s", types, c("c(1, NA)", "c('a', 'I', '2')", "s")),
  fill("round(%s, %s)", c("x", "x * 10", "k / 40"), c("1", "2", "-1", "k")),
  fill("%s:%s", c("1", "0.5", "-1"), c("2.6", "-2.6", "3")),
  fill("seq(%s)", c("4", "2, 4.6", "0, 1, 0.1", "0, 0.3, 0.1", "5, 1, -2", "1, 5, -1", "1, 5, 0",
    "from=2, to=8, by=3", "0, 1, length.out=3.2", "2, by=3, length.out=3", "to=9, length.out=3")),
  fill("ifelse(l, %s, %s)", c("m", "TRUE", "s", "''"), c("0", "NA", "k > 2", "'z'")),
  fill("%s(m, %s)", c("pmin", "pmax"), c("k", "l, na.rm=TRUE")),
  fill("cut(m, %s%s)", c("3", "c(0, 2, 4)", "c(-Inf, 0, Inf)"),
    c("", ", right=FALSE", ", include.lowest=TRUE", ", labels=FALSE", ", dig.lab=1")),
  fill("as.numeric(%s(%s))", c("factor", "as.factor", "ordered"), c("f", "k", "as.character(k)", "k > 0")),
  fill("factor(k, %s)", c("c(10, 3, 2, 1)", "labels=c('a', 'b', 'b', 'c')", "c(1, 2, 3, 10, NA)", "exclude=1")),
  fill("relevel(f, %s)", c("3", "'I'", "'V'")),
  fill("interaction(%s)", c("f, l", "s, k, drop=TRUE", "s, l, sep='_'")),
  fill("%s(x, %s)", c("bs", "ns"), c("4", "knots=c(1, 3)", "df=5, intercept=TRUE",
    "knots=2, Boundary.knots=c(0, 8)")),
  fill(c("d + %s", "d - %s", "%s + d", "%s - d", "d * %s"), c("k", "(m > 1)", "(d - as.Date('2020-01-01'))")),
  fill("d %s %s", c("==", ">=", "<"), c("'2020-01-01'", "as.Date('2020/02/29 13:00')")),
  fill("%s(d, %sna.rm=TRUE)", c("pmin", "pmax", "min", "max"), c("", "as.Date('2020-02-01'), ")),
  fill("difftime(d, as.Date('2020-01-01'), units='%s')", c("days", "weeks", "hours")),
  "median(d, TRUE)", "d %in% as.Date(c('2020-01-01', '2020-03-01'))", "as.Date(k, origin='1960-01-01')",
  "as.Date('31.01.2020', '%d.%m.%Y')", "poly(k, 2)", "poly(x, 2, raw=TRUE)", "bs(x, degree=1)",
  "scale(m)", "scale(m, FALSE)", "scale(m, 1, 2)", "cbind(x, l, 1)", "c(1, 2:3, NULL)",
  "floor(log(x, 10))", "log(x, k + 1)", "quantile(x, 0.3, type=6)", "C(f)", "-2^2", "2^3^2")
describe <- function(value) {
  if (is.factor(value)) return(list("factor", as.character(value), levels(value)))
  if (inherits(value, "Date")) return(list("date", as.numeric(value)))
  if (is.character(value)) return(list("text", value))
  list(if (is.logical(value)) "logical" else "number", as.numeric(value))
}
lines <- vapply(unique(expressions), function(text) {
  value <- tryCatch(describe(suppressWarnings(eval(str2lang(text), env))), error = function(e) NULL)
  json <- jsonlite::toJSON(value, digits = I(12), null = "null", na = "string")
  paste0('"', text, '":', gsub('\\["(factor|date|text|logical|number)"\\]', '"\\1"', json))
}, "")
writeLines(c(paste0('{"data":', jsonlite::toJSON(data, na = "null"), ',"cases":{'),
             paste(lines, collapse = ",\n"), "}}"), "functions.json")
