notebook: proved_fees
width_bp: 0.15
most_dates: 1000
