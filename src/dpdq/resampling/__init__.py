"""All that depends on which rows are independent: folds, permutations and variances."""
