# bump train -m hydra/launcher=slurm hydra.launcher.partition=NAME ...
# A job that is pre-empted or times out is queued again, and goes on from its last checkpoint.
defaults:
  - submitit_slurm
timeout_min: 60
cpus_per_task: 4
mem_gb: 8
array_parallelism: 64
max_num_timeout: 10
setup:
  - export OMP_NUM_THREADS=${hydra.launcher.cpus_per_task} OPENBLAS_NUM_THREADS=${hydra.launcher.cpus_per_task} NUMBA_NUM_THREADS=${hydra.launcher.cpus_per_task}
