"""The models, each written once over terms and a backend."""
