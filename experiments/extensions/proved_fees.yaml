notebook: proved_fees
width_bp: 0.2
most_dates: 1000
