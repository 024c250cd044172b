"""The members of AutoRatio. Each turns a `View` of training rows into a `Model` of log dp/dq."""
