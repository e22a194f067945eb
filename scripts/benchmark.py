"""Speed and accuracy benchmarks. See --help."""

from gbe.benchmarks import main

if __name__ == "__main__":
    main()
