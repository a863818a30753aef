"""The PettingZoo and Gymnasium APIs, as thin views of the batch."""
