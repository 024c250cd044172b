"""Find a shift in embeddings. The 64 pixels of scikit-learn's digits stand in for them."""

import warnings

import numpy as np
from sklearn.datasets import load_digits

import dpdq

warnings.filterwarnings("ignore", "Left out", dpdq.DataWarning)  # corner pixels are always blank

pixels, digit = load_digits(return_X_y=True)
rng = np.random.default_rng(0)
is_new = rng.random(len(digit)) < 0.5
# In the new data, the digits 3 and 8 have become four times as common as the others.
kept = is_new & (np.isin(digit, [3, 8]) | (rng.random(len(digit)) < 0.25))
training, new = pixels[~is_new], pixels[kept]

print(f"p-value: {dpdq.two_sample_test(new, training).pvalue:.3f}")

ratio = dpdq.density_ratio(new, training)
log_ratio = ratio.out_of_fold_.q
print("Mean log-ratio of the training rows, by the digit that the fit never saw:")
for value in range(10):
    print(f"  {value}: {log_ratio[digit[~is_new] == value].mean():+.2f}")
