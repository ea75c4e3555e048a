"""The guided search: the same model, with an orbit and an old population as its priors."""
