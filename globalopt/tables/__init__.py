"""The one reader of users' tables and numbers. Workers load it, so only `section` imports anything heavy.

`text`, `numbers` and `names` say how files, numbers and column names may be spelled. Three readers share them,
and differ in what they must find: `sheet` every row under a header, `points` rows of numbers with no header,
and `last_rows` the end of a solver's output, which may be far too long to parse whole.
"""
