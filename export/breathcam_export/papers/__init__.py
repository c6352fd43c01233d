"""Training for the other papers' models. Each is one file here and one in `networks`."""

MODELS = ("deeprespnet", "cliffphys", "slowfast", "attmrnet-ecg")
ALGEBRAS = ("0,2", "2,0", "3,0", "0,3")  # the first did best in the paper
