"""A genetic algorithm for one scenario on nodes with capacities.

That is resource-constrained project scheduling. A plan is a list of tasks, which serial schedule
generation turns into a schedule, and forward-backward improvement then packs more tightly.
"""
