"""The strong form: least squares on the residuals, or collocation for ODEs."""
