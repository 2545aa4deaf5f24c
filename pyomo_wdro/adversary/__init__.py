"""The worst case of fixed decisions: its risk, and a distribution that attains it. Imports no Pyomo.

The *adversary* moves the samples within the Wasserstein ball. Duality replaces its budget, the radius, with a *price*
per unit of ground distance. At a given price, the *oracle* finds each sample's most damaging move by sorting.
"""
