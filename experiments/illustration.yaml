# Our drawings of the paper's two illustrations.
notebook: illustration
quadrature_points: 5
guarantee_levels: 8
