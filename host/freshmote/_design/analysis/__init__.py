"""What the links do to a design: ages, errors and the certificate."""
