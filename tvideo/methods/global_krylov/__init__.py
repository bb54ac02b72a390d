"""The paper's methods: one Krylov solve for the whole video."""
