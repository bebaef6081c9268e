# PETSc, SLEPc and their MPI, for --partition. In this environment, run `pip install .`
name: graphfh
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - petsc4py
  - slepc4py
  - petsc=*=real*
  - mpi4py
  - mpich
  - libblas=*=*openblas
  - pip
  - hatchling
  - editables
  # What a fit imports, built against the same BLAS. pip adds the rest.
  - scipy
  - scikit-learn
  - numba
  - pyarrow
  - networkx
  - charset-normalizer
  - psutil
  - tqdm
