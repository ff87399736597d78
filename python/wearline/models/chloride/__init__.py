"""Chloride in reinforced concrete, and the corrosion that follows, after Guo and Dong."""
