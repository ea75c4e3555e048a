"""The Python tables: thin adapters from Arrow to `scoring` and `search`.

Each imports its numerical code only when it runs, so that reading a workspace stays quick.
"""
