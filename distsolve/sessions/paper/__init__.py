"""`paper`: the published allocator, Submodel 1, in the θ loop."""
