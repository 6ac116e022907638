# Jobs that were running when Snakemake was killed start again.
rerun-incomplete: true
# The jobs of a round are alike, so there is nothing for the default solver to choose.
scheduler: greedy
# Otherwise each `close` job starts another Snakemake.
force-use-threads: true
