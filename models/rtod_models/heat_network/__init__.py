"""The heat-integrated reactor and column of Coelho (2014)."""
