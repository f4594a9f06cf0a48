"""The panel's jobs. Each is a function that draws its sizes and angles, and returns a `Task`."""

from benchmarks.panel.tasks import algorithms, chemistry, continuous, dynamics, memory

TASKS = {
    task.__name__.replace("_", "-"): task
    for module in (chemistry, algorithms, dynamics, memory, continuous)
    for task in module.TASKS
}
