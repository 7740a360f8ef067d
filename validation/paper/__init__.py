"""The experiments of Jiang, Josse, Lavielle and the TraumaBase Group (2020), section 6."""
