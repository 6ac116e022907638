# docs/clusters.md describes every key. Paths start from the folder that Snakemake is run in.
model: tkf91
data: sims/
shards: 4
model_flags: --substitution HKY85
data_flags: --alignment ignore
out: tkf91.trained.ron
