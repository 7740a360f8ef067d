"""Tables that ship with R and Debian's R packages, each given an outcome `y`."""

import numpy as np

from validation import bridge

# name: (package, data set, outcome, columns left out, share of values to remove)
BINARY = {
    "PimaIndiansDiabetes2": ("mlbench", "PimaIndiansDiabetes2", "diabetes == 'pos'", [], 0),
    "BreastCancer": ("mlbench", "BreastCancer", "Class == 'malignant'", ["Id"], 0),
    "Soybean": ("mlbench", "Soybean", "grepl('spot', Class)", [], 0),
    "Ozone": ("mlbench", "Ozone", "V4 > 10", ["V1", "V2"], 0),
    "Glass": ("mlbench", "Glass", "Type == '2'", [], 0.05),
    "Vehicle": ("mlbench", "Vehicle", "Class == 'saab'", [], 0.02),
    "biopsy": ("MASS", "biopsy", "class == 'malignant'", ["ID"], 0),
    "survey": ("MASS", "survey", "Sex == 'Male'", [], 0),
    "birthwt": ("MASS", "birthwt", "low", ["bwt"], 0.1),
    "Cars93": ("MASS", "Cars93", "Origin == 'USA'", ["Manufacturer", "Model", "Make"], 0),
    "Melanoma": ("MASS", "Melanoma", "status == 1", [], 0.2),
    "lung": ("survival", "cancer", "status == 2", [], 0),
    "colon": ("survival", "colon", "status", ["id", "study"], 0),
    "mgus2": ("survival", "mgus2", "death", ["id", "ptime"], 0),
    "flchain": ("survival", "flchain", "death", ["chapter", "futime"], 0),
    "veteran": ("survival", "veteran", "time > 80", ["status"], 0.15),
    "nhanes": ("mice", "nhanes", "hyp == 2", [], 0),
    "nhanes2": ("mice", "nhanes2", "hyp == 'yes'", [], 0),
    "brandsma": ("mice", "brandsma", "rpg > 0", ["sch", "pup"], 0),
    "mammalsleep": ("mice", "mammalsleep", "odi > 2", ["species", "pi", "sei"], 0),
    "selfreport": ("mice", "selfreport", "sex == 'Male'", ["id", "pop", "prg", "etn"], 0),
    "walking": ("mice", "walking", "sex == 'Male'", [], 0),
    "infert": ("datasets", "infert", "case", ["stratum", "pooled.stratum"], 0.1),
    "esoph": ("datasets", "esoph", "ncases > 0", [], 0.1),
}
LINEAR = {
    "Ozone": ("mlbench", "Ozone", "V4", ["V1", "V2"], 0),
    "BostonHousing": ("mlbench", "BostonHousing", "medv", [], 0.1),
    "Servo": ("mlbench", "Servo", "Class", [], 0.1),
    "survey": ("MASS", "survey", "Height", [], 0),
    "Cars93": ("MASS", "Cars93", "MPG.city", ["Manufacturer", "Model", "Make"], 0),
    "UScereal": ("MASS", "UScereal", "calories", [], 0.1),
    "lung": ("survival", "cancer", "wt.loss", [], 0),
    "nhanes2": ("mice", "nhanes2", "chl", [], 0),
    "boys": ("mice", "boys", "age", [], 0),
    "brandsma": ("mice", "brandsma", "lpo", ["sch", "pup"], 0),
    "mammalsleep": ("mice", "mammalsleep", "mls", ["species"], 0),
    "mtcars": ("datasets", "mtcars", "mpg", [], 0.1),
    "longley": ("datasets", "longley", "Employed", [], 0.03),
}

# Some packages export their tables; others hand them out only through data().
_LOAD = """
data <- tryCatch(getExportedValue(package, name), error = function(error) {
  get(utils::data(list = name, package = package, envir = environment()))
})
outcome <- str2lang(outcome)
covariates <- data[setdiff(names(data), c(all.vars(outcome), omit))]
droplevels(data.frame(y = as.numeric(eval(outcome, data)), covariates))
"""


def load(package, name, outcome, omit, rate):
    data = bridge.run(_LOAD, package=package, name=name, outcome=outcome, omit=omit)
    absent = np.random.default_rng(0).random(data.shape) < rate
    absent[:, 0] = False
    return data.mask(absent)
