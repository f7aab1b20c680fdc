"""The paper's numerical study: how its data are generated and how estimates are scored."""
