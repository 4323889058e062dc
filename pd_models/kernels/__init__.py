"""Speed: fused likelihoods, sparse designs and preconditioning. None changes a posterior."""
