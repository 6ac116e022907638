{% set version = "0.1.0" %}

package:
  name: branchhmm
  version: {{ version }}

# Bioconda needs the `url` and `sha256` of a published source archive in place of this path, and a `home` under `about`.
source:
  path: ../..

build:
  number: 0
  skip: true  # [py < 311]
  script:
    - cargo-bundle-licenses --format yaml --output THIRDPARTY.yml
    - {{ PYTHON }} -m pip install . --no-deps --no-build-isolation --no-cache-dir -vv
  entry_points:
    - branchhmm = branchhmm.__main__:main
  run_exports:
    - {{ pin_subpackage("branchhmm", max_pin="x.x") }}

requirements:
  build:
    - {{ compiler("c") }}
    - {{ stdlib("c") }}
    - {{ compiler("rust") }}
    - cargo-bundle-licenses
  host:
    - python
    - pip
    - maturin >=1.9.4,<2
  run:
    - python
    - numpy >=1.24

test:
  imports:
    - branchhmm
  commands:
    - branchhmm train --model affine --data long-indel

about:
  summary: "Train Branch HMMs: the transducers that model evolution along one branch of a tree"
  license: MIT
  license_family: MIT
  license_file:
    - LICENSE
    - THIRDPARTY.yml

extra:
  additional-platforms:
    - linux-aarch64
    - osx-arm64
