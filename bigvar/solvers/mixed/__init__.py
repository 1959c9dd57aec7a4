"""Every column a random effect: spectra, moments, likelihoods and samplers."""
