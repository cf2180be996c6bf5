"""PSO-SVM (Li et al. 2023): RBF machines whose C and sigma a particle swarm finds."""
