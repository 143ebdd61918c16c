"""`paper`: the eight result plots of Naha, Teixeira, Ahlén and Dey, with theory beside simulation."""
