"""The paper's evaluation: scenarios, metrics and studies. See docs/evaluation.md."""
