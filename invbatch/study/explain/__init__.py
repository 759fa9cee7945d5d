"""Why a row has its order: from its sales to tonight, in the figures that the night itself worked out."""
