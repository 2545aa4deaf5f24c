"""What is built on the blocks and on `solve`: model selection, analysis, estimators and plots."""
