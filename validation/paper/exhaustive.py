"""Complete-case selection over every subset of the terms."""

from itertools import combinations

from pymisaem.comparison import Comparator


class CompleteCaseExhaustive(Comparator):
    name = "complete_case_exhaustive"

    def fit(self, train, *, seed, select):
        rows, sizes = train.covariates.dropna(), range(len(train.terms) + 1)
        subsets = [terms for size in sizes for terms in combinations(train.terms, size)]
        fits = (train.regress(rows, terms=terms) for terms in subsets)
        return min(fits, key=lambda fit: fit.bic).fitted()
