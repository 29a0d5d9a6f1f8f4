"""qe-paoflow"""
