"""The judge of plans. It has each rule a second time, and shares none with the solver."""
