"""Standard benchmarks. Each script prints its results beside the reference: python -m examples.standard.nafems_le1"""
