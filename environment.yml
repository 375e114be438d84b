# sosopt with the official cyipopt and conda-forge's Ipopt. In a clone:
#     conda env create --file environment.yml && conda activate sosopt
name: sosopt
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - cyipopt>=1.6
  - pip
  - pip:
      - .
