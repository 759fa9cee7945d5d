"""One file per model. Each defines `Item`, `choose` and `assess`, as `contract` describes."""
