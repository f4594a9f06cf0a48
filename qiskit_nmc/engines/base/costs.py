"""The constants that turn counts of work into nominal seconds, the unit of every forecast.

A nominal second is about one second of one thread on a recent x86-64 server. The planner compares
engines by these, so only their ratios matter, and only to within a factor of about two. Each is a
run's time divided by its count of work. `python -m benchmarks costs` measures every engine's real
seconds a nominal second on this machine.
"""

# Pauli propagation on a list of strings. The C library counts its own units of work.
STRING_WORK_SECONDS = 1.8e-9
PLANNED_OPERATION_SECONDS = 1e-6  # to plan and compile one operation of a pass
SCHEDULED_OPERATION_SECONDS = 1.2e-7  # the part of that for the plan alone
REFINEMENT_SETUP_SECONDS = 5e-4  # in Python, for each observable group and time series

# Pauli propagation on the dense vector of all 4^w weights.
DENSE_MULTIPLICATION_SECONDS = 1.2e-10  # for each entry of the vector
DENSE_FUSION_SECONDS = 2e-7  # to fuse one operation into a block

# Linear algebra on a closed set of strings, with NumPy and SciPy.
ARRAY_CALL_SECONDS = 4e-6
SPARSE_ENTRY_SECONDS = 2e-9  # of a sparse matrix, times a vector
DENSE_PRODUCT_SECONDS = 5e-11  # for each multiplication of a matrix product
EXTENDED_PRODUCT_SECONDS = 3e-9  # the same in extended precision

# The markov method: the sampler's CPU time over its counts, on `models.tfim` lattices of 16 and 100
# qubits. These also size the groups of a run with `shots`, so they can change a seed's numbers.
CLASSICAL_EVENT_SECONDS = 1e-9  # a gate or an attempted jump, in one trajectory
DRIVEN_EVENT_FACTOR = 3  # on that, if the rates depend on time
SIGNED_EVENT_SECONDS = 5e-8  # the same for one particle of a population
READ_GROUP_SECONDS = 2e-7  # to measure 16 particles
READ_CELL_SECONDS = 4e-9  # and for each value
READ_FACTOR_SECONDS = 2e-9  # and for each letter of its Pauli strings
MARKOV_PREPARE_SECONDS = 0.01  # to test whether the chain may be classical
LINEAR_PROGRAM_SECONDS = 0.03  # to gauge one distinct gate or link

# Aer's state vector.
AER_TRAJECTORY_SECONDS = 3e-4
AER_GATE_SECONDS = 3e-5  # for each fused gate of a trajectory
AER_GATE_AMPLITUDE_SECONDS = 1.2e-8  # and for each amplitude that it meets
AER_TERM_SECONDS = 2e-5  # to read one Pauli string
AER_TERM_AMPLITUDE_SECONDS = 2e-9

# The cross-check: what a method that settles a value in one step may take, for each operation.
CHECKED_OPERATION_SECONDS = 1.5e-4

# Tensor networks. The interpreter's part of a call, and then the arithmetic of BLAS and LAPACK.
TENSOR_PASS_SECONDS = 2e-3
TENSOR_OPERATION_SECONDS = 2e-5  # to fuse one operation, or to schedule one gate
TENSOR_UPDATE_SECONDS = 9e-5  # for each two-site update
TENSOR_ABSORPTION_SECONDS = 2e-5  # for each gate that is applied with no truncation
TENSOR_MESSAGE_SECONDS = 6e-5  # for each message of two layers; three layers take twice that
TENSOR_MULTIPLICATION_SECONDS = 2.5e-11  # real and single; double takes 2 times, complex 4
TENSOR_COPY_SECONDS = 2e-9  # for each entry of a transposed tensor
TENSOR_DECOMPOSITION_SECONDS = 9e-8  # beyond its products, for each entry of an eigenproblem
