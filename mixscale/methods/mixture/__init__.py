"""What the mixture models share: one EM driver, and the Gaussian E-step."""
