notebook: book_timing
policies: [100000, 1000000]
