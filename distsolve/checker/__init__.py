"""The judge of plans. It works from the instance alone and shares no logic with the methods."""
