"""AutoCluster: a mixture that chooses its own columns, form and number of clusters."""
