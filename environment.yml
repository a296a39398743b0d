# conda env create -f environment.yml && conda activate gmwb
name: gmwb
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - distributed>=2024.6
  - hypothesis>=6.100
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib>=3.8
  - mypy>=1.11
  - numba>=0.61
  - numpy>=1.26
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - psutil>=5.9
  - pytest-xdist>=3.6
  - pytest>=8
  - pyyaml>=6
  - ruff>=0.6
  - scipy>=1.11
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2024.6
  - pip
  - pip:
      - arch>=9
      - import-linter>=2
      - loky>=3.7
      - pymort>=2
      - -e .
