"""What every outgoing connection shares: whom it trusts, and which proxy it takes."""
