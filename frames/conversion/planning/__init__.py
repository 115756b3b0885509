"""From a request and the first points to a plan. Every refusal of a whole job is made here."""
