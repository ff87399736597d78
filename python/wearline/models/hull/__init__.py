"""The reliability in bending of a corroding hull girder."""
