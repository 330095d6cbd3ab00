title: Three fast methods on the benchmark table
notes: >
  A short study that checks an installation or a cluster. The table has four equally likely
  clusters in four numeric and four categorical columns.
reps: 20
designs:
  - name: blobs
    grid: {n_rows: [50, 200, 800]}
methods: [kamila, kprototypes, kmeans]
