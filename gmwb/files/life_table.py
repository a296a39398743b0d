def read_life_table(path): raise NotImplementedError
